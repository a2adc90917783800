interface Node {
  readonly value: number;
  /** Random, and never above the parent's, which keeps the tree shallow. */
  readonly weight: number;
  lower: Node | undefined;
  higher: Node | undefined;
}

/** Every value of `lower` is below every value of `higher`. */
function merge(lower: Node | undefined, higher: Node | undefined): Node | undefined {
  if (lower === undefined || higher === undefined) return lower ?? higher;
  if (lower.weight > higher.weight) {
    lower.higher = merge(lower.higher, higher);
    return lower;
  }
  higher.lower = merge(lower, higher.lower);
  return higher;
}

/** Into what is below `value` and what is above it. The value itself is dropped. */
function split(node: Node | undefined, value: number): [Node | undefined, Node | undefined] {
  if (node === undefined || node.value === value) return [node?.lower, node?.higher];
  const isBelow = node.value < value;
  const [lower, higher] = split(isBelow ? node.higher : node.lower, value);
  if (isBelow) node.higher = lower;
  else node.lower = higher;
  return isBelow ? [node, higher] : [lower, node];
}

/** An ordered set in logarithmic time: a treap. */
export class NumberSet {
  #root: Node | undefined;
  /** A generator of its own, since tests replace Math.random with a constant. */
  #seed = 1;

  add(value: number): void {
    this.#seed = (this.#seed * 48271) % 0x7fffffff;
    const [lower, higher] = split(this.#root, value);
    this.#root = merge(
      merge(lower, { value, weight: this.#seed, lower: undefined, higher: undefined }),
      higher,
    );
  }

  delete(value: number): void {
    this.#root = merge(...split(this.#root, value));
  }

  /** The least value that is greater than `value`. */
  above(value: number): number | undefined {
    let found: number | undefined;
    for (let node = this.#root; node; node = node.value > value ? node.lower : node.higher) {
      if (node.value > value) found = node.value;
    }
    return found;
  }
}
