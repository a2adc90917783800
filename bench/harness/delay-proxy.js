// A child process that stands in front of servers on loopback, and delays all bytes, both ways.
// Sent a server's address, it answers with one of its own.

import { connect, createServer } from 'node:net';

const delayMs = Number(process.argv[2]);

function relay(from, to) {
  from.setNoDelay(true);
  from.on('data', (chunk) => setTimeout(() => to.write(chunk), delayMs));
  from.on('close', () => setTimeout(() => to.destroy(), delayMs));
  from.on('error', () => {});
}

process.on('message', (address) => {
  const server = createServer((near) => {
    const far = connect(Number(address.split(':')[1]), '127.0.0.1');
    relay(near, far);
    relay(far, near);
  });
  server.listen(0, '127.0.0.1', () =>
    process.send([address, `127.0.0.1:${server.address().port}`]),
  );
});
process.on('disconnect', () => process.exit());
