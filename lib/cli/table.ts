export function printTable(rows: readonly (readonly unknown[])[]): void {
  // What a server sends must not drive the terminal.
  const cells = rows.map((row) => row.map((cell) => String(cell ?? '-').replace(/\p{Cc}/gu, '?')));
  const widthOf = (column: number): number =>
    Math.max(...cells.filter((row) => column < row.length - 1).map((row) => row[column].length), 0);
  for (const row of cells)
    process.stdout.write(
      `${row
        .map((cell, column) => cell.padEnd(widthOf(column)))
        .join('  ')
        .trimEnd()}\n`,
    );
}
