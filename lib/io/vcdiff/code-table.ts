export const NOOP = 0;
export const ADD = 1;
export const RUN = 2;
export const COPY = 3;

// Where each field's 256 entries start, as in the string of RFC 3284, section 7. An opcode's second
// instruction lies SECOND further on.
export const TYPES = 0;
export const SIZES = 512;
export const MODES = 1024;
export const SECOND = 256;
export const TABLE_BYTES = 1536;

/** What each opcode stands for, and the sizes of the address caches. */
export interface CodeTable {
  readonly entries: Uint8Array;
  readonly nearSize: number;
  readonly sameSize: number;
}

type Instruction = readonly [type: number, size: number, mode: number];

function from(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

/** RFC 3284, section 5.6. */
function defaultEntries(): Uint8Array {
  const modes = from(0, 8);
  const opcodes: Instruction[][] = [
    [[RUN, 0, 0]],
    ...from(0, 17).map((size): Instruction[] => [[ADD, size, 0]]),
    ...modes.flatMap((mode) =>
      [0, ...from(4, 18)].map((size): Instruction[] => [[COPY, size, mode]]),
    ),
    ...modes.flatMap((mode) =>
      from(1, 4).flatMap((added) =>
        from(4, mode < 6 ? 6 : 4).map((copied): Instruction[] => [
          [ADD, added, 0],
          [COPY, copied, mode],
        ]),
      ),
    ),
    ...modes.map((mode): Instruction[] => [
      [COPY, 4, mode],
      [ADD, 1, 0],
    ]),
  ];
  const entries = new Uint8Array(TABLE_BYTES);
  for (const [opcode, instructions] of opcodes.entries()) {
    for (const [index, [type, size, mode]] of instructions.entries()) {
      const at = opcode + index * SECOND;
      entries[TYPES + at] = type;
      entries[SIZES + at] = size;
      entries[MODES + at] = mode;
    }
  }
  return entries;
}

export const DEFAULT_TABLE: CodeTable = { entries: defaultEntries(), nearSize: 4, sameSize: 3 };
