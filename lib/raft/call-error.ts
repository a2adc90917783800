import { type ErrorCode, LatchworkError } from '../core/errors.js';

/** The failure of something that a cluster was asked to do. */
export class CallError extends LatchworkError {
  /** 'none' if it certainly has not taken effect and never will; 'unknown' if it may have, or may yet. */
  readonly outcome: 'none' | 'unknown';

  constructor(code: ErrorCode, message: string, isUnknown: boolean) {
    super(code, message);
    this.outcome = isUnknown ? 'unknown' : 'none';
  }
}
