#!/usr/bin/env node
import { messageOf } from '../core/errors.js';
import { doctor } from './doctor.js';

const USAGE = `Usage: latchwork <command>

Commands:
  doctor   Print the backend, its SIMD level and the reason for the choice
`;

async function main([command, ...rest]: string[]): Promise<number> {
  if (command === 'doctor' && rest.length === 0) {
    process.stdout.write(await doctor());
    return 0;
  }
  const askedForHelp = [command, ...rest].some((word) => ['help', '--help', '-h'].includes(word));
  (askedForHelp ? process.stdout : process.stderr).write(USAGE);
  return askedForHelp ? 0 : 2;
}

try {
  process.exitCode = await main(process.argv.slice(2));
} catch (error) {
  process.stderr.write(`latchwork: ${messageOf(error)}\n`);
  process.exitCode = 1;
}
