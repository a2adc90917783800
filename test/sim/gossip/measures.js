// The experiments of the HyParView and Plumtree papers.

import assert from 'node:assert/strict';
import { Overlay } from './overlay.js';

const BROADCASTS_PER_CYCLE = 10;

const mean = (numbers) => numbers.reduce((sum, number) => sum + number, 0) / numbers.length;

/** In groups, with a cycle after each. */
function broadcastMany(overlay, count) {
  return Array.from({ length: count }, (_, place) => {
    if (place > 0 && place % BROADCASTS_PER_CYCLE === 0) overlay.cycle();
    return overlay.broadcast();
  });
}

/** Fails `share` of an overlay whose tree has formed, and broadcasts from the rest at once. */
export function measure({ seed, nodes, broadcasts, share, broadcast }) {
  const overlay = Overlay.grown(seed, nodes, { broadcast });
  overlay.broadcast();
  overlay.fail(share);
  const results = broadcastMany(overlay, broadcasts);
  overlay.cycle();
  assert.deepEqual(overlay.oneSidedLinks, [], 'The active views are not symmetric');
  const lastMiss = results.findLastIndex(({ reliability }) => reliability < 1);
  const isHealed = lastMiss < broadcasts - BROADCASTS_PER_CYCLE;
  return {
    reliability: mean(results.map(({ reliability }) => reliability)),
    first: results[0].reliability,
    /** After this many, every broadcast reached every peer. */
    cyclesToHeal: isHealed ? Math.ceil((lastMiss + 1) / BROADCASTS_PER_CYCLE) : Infinity,
    mostHops: mean(results.map(({ mostHops }) => mostHops)),
    redundancy:
      mean(results.map(({ payloads }) => payloads)) /
        mean(results.map(({ deliveries }) => deliveries)) -
      1,
  };
}

export function checkTargets({ share, broadcast }, figures) {
  const check = (holds, target) =>
    assert(
      holds,
      `With ${broadcast} and ${100 * share}% failed, ${target} is missed: ${JSON.stringify(figures)}`,
    );
  const goal = share === 0 ? 1 : share <= 0.8 ? 0.99 : 0.9;
  check(figures.reliability >= goal, `a reliability of ${100 * goal}%`);
  if (share < 0.8) check(figures.cyclesToHeal <= 2, 'healing in 2 cycles');
  if (share === 0 && broadcast === 'flood') check(figures.mostHops <= 10, 'delivery in 10 hops');
  if (share === 0 && broadcast === 'plumtree')
    check(figures.redundancy < 0.05, 'a redundancy below 0.05');
}
