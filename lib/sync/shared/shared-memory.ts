import { checkInteger } from '../../core/arguments.js';
import { Attachment, type Handle } from './attachment.js';
import type { Layout, Setup } from './header.js';
import type { OpenOptions } from './named-region.js';
import { SharedObject } from './shared-object.js';

const LAYOUT: Layout = {
  kind: 'SharedMemory',
  words: 0,
  isSized: true,
  parameterName: 'size',
  waits: false,
};

function setupOf(byteLength: number): Setup {
  return { parameter: checkInteger('byteLength', byteLength, 1, 2 ** 31 - 1) };
}

/** Up to 2 GiB - 1 of bytes, zero at first, that threads or processes share. */
export class SharedMemory extends SharedObject<'SharedMemory'> {
  /**
   * Starts at a multiple of 64 in its buffer, so any typed array can be laid over it from
   * `bytes.byteOffset`. To share a named one, send the handle: cloning these bytes copies them.
   */
  readonly bytes: Uint8Array;

  constructor(byteLength: number);
  /** @internal */
  constructor(attachment: Attachment);
  constructor(source: number | Attachment) {
    super(source instanceof Attachment ? source : Attachment.create(LAYOUT, {}, setupOf(source)));
    this.bytes = this.attachment.region.bytes;
  }

  static from(handle: Handle<'SharedMemory'>): SharedMemory {
    return new SharedMemory(Attachment.from(LAYOUT, handle));
  }

  /** Without a size it creates nothing, and a missing name is `ERR_NOT_FOUND`. */
  static open(name: string, byteLength?: number, options?: OpenOptions): SharedMemory {
    const setup = byteLength === undefined ? null : setupOf(byteLength);
    return new SharedMemory(Attachment.open(LAYOUT, name, options, setup, byteLength));
  }
}
