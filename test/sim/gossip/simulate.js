import { checkTargets, measure } from './measures.js';

const CASES = [
  ['flood', 0],
  ['plumtree', 0],
  ['plumtree', 0.7],
  ['plumtree', 0.8],
  ['plumtree', 0.95],
];

export async function simulate(world, { nodes = 1000 }) {
  const seed = Math.floor(world.random() * 2 ** 31);
  let total = 0;
  for (const [broadcast, share] of CASES) {
    const setting = { seed, nodes, broadcast, share, broadcasts: share > 0 ? 1000 : 100 };
    const figures = measure(setting);
    world.log(JSON.stringify({ ...setting, ...figures }));
    checkTargets(setting, figures);
    total += setting.broadcasts;
  }
  return { broadcasts: total };
}
