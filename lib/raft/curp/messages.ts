// The results of the requests that CURP adds.

import { bytes, count, list, optional, record, text } from '../../net/schema.js';
import { callCodec } from '../core/entries.js';

/** Of `record`. */
export const acceptanceCodec = record({ id: text, term: count });

/** Of `speculate`. With a result, the leader's own witness has accepted. It names the other voters either way. */
export const verdictCodec = record({
  term: count,
  voters: count,
  witnesses: list(record({ id: text, address: text })),
  result: optional(bytes),
});

/** Of `collect`. */
export const holdingsCodec = record({ instance: count, calls: list(callCodec) });
