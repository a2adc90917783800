/**
 * Whether the operations on one object can be put in an order that respects both real time and `step`,
 * by Wing and Gong's search with Lowe's memory of where it has been.
 *
 * An operation is { start, end, … }. `step(state, operation)` gives the next state, or null if the
 * operation could not have had its result then. States are primitives.
 */
export function isLinearizable(history, initial, step) {
  const operations = history.toSorted((a, b) => a.start - b.start);
  const isPlaced = operations.map(() => false);
  const visited = new Set();

  function search(state, first, placed) {
    let from = first;
    while (isPlaced[from]) from++;
    if (from === operations.length) return true;
    const place = `${placed.toString(32)} ${state}`;
    if (visited.has(place)) return false;
    visited.add(place);
    // Only those that began before every unplaced one ended can be next.
    for (let at = from, horizon = Infinity; operations[at]?.start <= horizon; at++) {
      if (isPlaced[at]) continue;
      horizon = Math.min(horizon, operations[at].end);
      const next = step(state, operations[at]);
      if (next === null) continue;
      isPlaced[at] = true;
      if (search(next, from, placed | (1n << BigInt(at)))) return true;
      isPlaced[at] = false;
    }
    return false;
  }
  return search(initial, 0, 0n);
}
