/** Takes and releases `mutex` through its guard, and returns how many turns it has had. */
export function takeTurns(mutex, turns) {
  let count = 0;
  for (let turn = 0; turn < turns; turn++) {
    const guard = mutex.acquireSync();
    count++;
    guard.release();
  }
  return count;
}
