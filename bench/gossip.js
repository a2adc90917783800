import { checkTargets, measure } from '../test/sim/gossip/measures.js';
import { drawLines } from './harness/charts.js';

const NODES = 10_000;
const BROADCASTS = 1000;
const SHARES = [0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95];

export const studies = {
  'Broadcasts among 10,000 simulated peers': () => {
    const lines = [['flood', 0], ...SHARES.map((share) => ['plumtree', share])].map(
      ([broadcast, share]) => {
        process.stderr.write(`  simulating ${broadcast} with ${100 * share}% failed\n`);
        const setting = { seed: 1, nodes: NODES, broadcasts: BROADCASTS, broadcast, share };
        const figures = measure(setting);
        checkTargets(setting, figures);
        return {
          Broadcast: broadcast,
          'Failed, %': Math.round(100 * share),
          'Reliability, %': (100 * figures.reliability).toFixed(2),
          'First broadcast, %': (100 * figures.first).toFixed(2),
          'Cycles to heal': figures.cyclesToHeal < Infinity ? figures.cyclesToHeal : 'never',
          'Most hops': figures.mostHops,
          Redundancy: figures.redundancy.toFixed(4),
          'Peak so far, MiB': process.resourceUsage().maxRSS >> 10,
        };
      },
    );
    const curveOf = (column) =>
      lines.slice(1).map((line) => [line['Failed, %'], Number(line[column])]);
    drawLines('gossip-reliability', {
      title: 'Reliability among 10,000 peers, after some fail at once',
      xLabel: 'Peers that fail, %',
      yLabel: 'Survivors reached, %',
      series: {
        'Mean of 1,000 broadcasts': curveOf('Reliability, %'),
        'The first broadcast': curveOf('First broadcast, %'),
      },
    });
    return lines;
  },
};
