// Follows a guide of docs/guides as its reader would: from an empty folder, in one shell.
//
// - A `js` block is a file. Its first line is a comment with the file's name.
// - An `sh` block is run, and each of its commands must succeed.
// - A `text` block is the standard output of the `sh` block before it, if it follows one directly.
// - A `crontab` block is only shown. Any other block is an error.

import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { expect, onTestFailed, onTestFinished } from 'vitest';
import { root, temporaryFolder } from '../support/folders.js';

const END_OF_STEP = 'end-of-step';

/** `npm install` links the checkout's packages, and `npx` runs only those, so no registry is asked. */
const PRELUDE = `
  set -e
  npm() {
    if [[ $1 != install ]]; then command npm --offline --no-update-notifier "$@"; return; fi
    mkdir node_modules
    for name in "\${@:2}"; do
      if [[ $name == latchwork ]]; then ln -s "$CHECKOUT" node_modules/latchwork
      else ln -s "$CHECKOUT/node_modules/$name" node_modules/; fi
    done
  }
  npx() {
    case $1 in
      latchwork) node node_modules/latchwork/dist/node/cli.cjs "\${@:2}" ;;
      *) node "node_modules/$1/bin/$1" "\${@:2}" ;;
    esac
  }
`;

interface Step {
  script: string;
  output?: string;
}

/** Turns a guide into shell scripts. */
function stepsOf(markdown: string): Step[] {
  const steps: Step[] = [];
  let previous = '';
  for (const [, language, body] of markdown.matchAll(/^```(\w*)\n(.*?)^```$/gms)) {
    const file = language === 'js' && /^\/\/ ([\w.-]+)\n/.exec(body)?.[1];
    if (file) steps.push({ script: `cat > ${file} <<'END_OF_FILE'\n${body}END_OF_FILE\n` });
    else if (language === 'sh') steps.push({ script: body });
    else if (language === 'text' && previous === 'sh') steps.at(-1).output = body;
    else if (language !== 'crontab') throw new Error(`This block would not be tested:\n${body}`);
    previous = language;
  }
  return steps;
}

/**
 * A guide binds its ports long after they are chosen. They therefore come from below the range from
 * which the system serves other tests' listeners and connections.
 */
async function quietPorts(count: number): Promise<number[]> {
  const ports = new Set<number>();
  while (ports.size < count) {
    const port = randomInt(10_000, 16_000);
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
    } catch (error) {
      if (error.code === 'EADDRINUSE') continue;
      throw error;
    }
    await once(server.close(), 'close');
    ports.add(port);
  }
  return [...ports];
}

export function killGroup(leader: number): void {
  try {
    process.kill(-leader, 'SIGKILL');
  } catch (error) {
    if (error.code !== 'ESRCH') throw error;
  }
}

/** Starts a shell, and returns a function that runs a script in it and resolves with the output. */
function startShell(home: string, env: object): (script: string) => Promise<string> {
  const shell = spawn('bash', [], {
    cwd: home,
    // The shell leads a process group, so that its servers can be ended with it.
    detached: true,
    // Nothing else is inherited, so no proxy, account or setting of the developer's takes effect.
    env: {
      PATH: `${dirname(process.execPath)}:${process.env.PATH}`,
      HOME: home,
      CHECKOUT: root,
      LATCHWORK_BACKEND: process.env.LATCHWORK_BACKEND,
      ...env,
    },
  });
  onTestFinished(() => killGroup(shell.pid));
  // A server that outlived a failed shell would keep the output open.
  shell.on('exit', () => killGroup(shell.pid));
  let [current, stderr] = ['', ''];
  shell.stderr.on('data', (text) => {
    stderr += text;
  });
  onTestFailed(() => console.error(`The last step was:\n${current}\nIts errors were:\n${stderr}`));
  const lines = createInterface(shell.stdout)[Symbol.asyncIterator]();
  shell.stdin.write(PRELUDE);

  return async (script) => {
    [current, stderr] = [script, ''];
    writeFileSync(join(home, 'step.sh'), script);
    shell.stdin.write(`source ~/step.sh < /dev/null\nprintf '\\n${END_OF_STEP}\\n'\n`);
    let output = '';
    for (let line = await lines.next(); line.value !== END_OF_STEP; line = await lines.next()) {
      if (line.done) throw new Error(`A command failed after this output:\n${output}`);
      output += `${line.value}\n`;
    }
    return output;
  };
}

/** Returns the logs in the guide's project, which say why a step has failed or never ended. */
function logsIn(home: string): string {
  const projects = readdirSync(home, { withFileTypes: true }).filter((each) => each.isDirectory());
  return projects
    .flatMap(({ name }) => readdirSync(join(home, name)).map((file) => join(home, name, file)))
    .filter((path) => path.endsWith('.log'))
    .map((path) => `${path}:\n${readFileSync(path, 'utf8').slice(-2000)}`)
    .join('\n');
}

interface GuideOptions {
  /** The guide's ports, which are replaced by free ones. */
  ports?: number[];
  /** Other text of the guide, and what to put in its place. */
  replace?: Record<string, string>;
  /** The parts of the output that the guide says will differ. */
  varying?: RegExp[];
  env?: Record<string, string>;
  /** Ends what has left the shell's process group. It runs before the folder is deleted. */
  cleanUp?: (home: string) => void;
}

export async function followGuide(page: string, options: GuideOptions): Promise<void> {
  const { ports = [], replace = {}, varying = [], env = {}, cleanUp } = options;
  const free = await quietPorts(ports.length);
  let markdown = readFileSync(join(root, 'docs/guides', page), 'utf8').replace(
    /\b\d{4}\b/g,
    (number) => String(free[ports.indexOf(Number(number))] ?? number),
  );
  for (const [text, replacement] of Object.entries(replace)) {
    expect(markdown).toContain(text);
    markdown = markdown.replaceAll(text, replacement);
  }
  const steps = stepsOf(markdown);
  expect(steps.some(({ output }) => output !== undefined)).toBe(true);

  const home = temporaryFolder();
  let logs = '';
  onTestFailed(() => console.error(logs));
  onTestFinished(() => {
    cleanUp?.(home);
    logs = logsIn(home);
  });
  const run = startShell(home, env);
  const comparable = (output: string): string[] =>
    varying
      .reduce((text, pattern) => text.replace(pattern, '*'), output.trim())
      .split('\n')
      .map((line) => line.trim().replace(/ +/g, ' '));

  for (const { script, output } of steps) {
    const printed = await run(script);
    if (output !== undefined) expect(comparable(printed), printed).toEqual(comparable(output));
  }
}
