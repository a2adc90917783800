import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './folders.js';

/** An authority. `issue` gives the options of a transport, and the same as flags. */
export function newAuthority() {
  const folder = temporaryFolder();
  const make = (name, subject, ...more) => {
    const [cert, key] = [join(folder, `${name}.pem`), join(folder, `${name}.key`)];
    const request = 'req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256'.split(' ');
    execFileSync('openssl', [...request, '-subj', subject, '-out', cert, '-keyout', key, ...more], {
      stdio: 'pipe',
    });
    return { cert, key };
  };
  const ca = make('ca', '/CN=test authority');
  let count = 0;
  return (subject) => {
    const extensions = ['subjectAltName=IP:127.0.0.1', 'basicConstraints=CA:FALSE'].flatMap(
      (each) => ['-addext', each],
    );
    const paths = {
      ca: ca.cert,
      ...make(count++, subject, '-CA', ca.cert, '-CAkey', ca.key, ...extensions),
    };
    return {
      tls: Object.fromEntries(
        Object.entries(paths).map(([name, path]) => [name, readFileSync(path)]),
      ),
      flags: Object.entries(paths).flatMap(([name, path]) => [`--tls-${name}`, path]),
    };
  };
}
