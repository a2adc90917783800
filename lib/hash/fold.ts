import { checkFunction } from '../core/arguments.js';
import { dataBytes, type HashData } from './data.js';

/**
 * Hashes with your own mixing function, which is called once for each byte.
 *
 * @example foldBytes('djb2', 5381, (hash, byte) => (hash * 33 + byte) >>> 0)
 */
export function foldBytes<State>(
  data: HashData,
  start: State,
  mix: (state: State, byte: number) => State,
): State {
  const bytes = dataBytes('data', data);
  checkFunction('mix', mix);
  let state = start;
  for (let at = 0; at < bytes.length; at++) state = mix(state, bytes[at]);
  return state;
}
