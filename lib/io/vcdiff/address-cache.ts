import type { BinaryReader } from '../../binary/reader.js';
import type { CodeTable } from './code-table.js';

const SELF = 0;
const HERE = 1;
const FIRST_NEAR = 2;

/** The address caches of RFC 3284, section 5.1. */
export class AddressCache {
  readonly #near: Float64Array;
  readonly #same: Float64Array;
  #nextNear = 0;

  constructor({ nearSize, sameSize }: CodeTable) {
    this.#near = new Float64Array(nearSize);
    this.#same = new Float64Array(256 * sameSize);
  }

  /** Reads a copy's address. Negative unless the mode exists and the address is before `here`. */
  read(addresses: BinaryReader, mode: number, here: number): number {
    const near = this.#near;
    const same = this.#same;
    const sameIndex = 256 * (mode - FIRST_NEAR - near.length);
    let address = -1;
    if (mode === SELF) address = addresses.readVlq32();
    else if (mode === HERE) address = here - addresses.readVlq32();
    else if (sameIndex < 0) address = near[mode - FIRST_NEAR] + addresses.readVlq32();
    else if (sameIndex < same.length) address = same[sameIndex + addresses.readUint8()];
    if (address < 0 || address >= here) return -1;

    if (near.length > 0) {
      near[this.#nextNear] = address;
      this.#nextNear = (this.#nextNear + 1) % near.length;
    }
    if (same.length > 0) same[address % same.length] = address;
    return address;
  }
}
