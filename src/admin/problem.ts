import { Refusal, type RefusalReason } from "../base/refusal.ts";

/** Every code that the API may answer with, and its HTTP status. */
export const STATUSES = {
  "bad-request": 400,
  "unauthorized": 401,
  "forbidden": 403,
  "debug-not-allowed": 403,
  "not-found": 404,
  "method-not-allowed": 405,
  "conflict": 409,
  "unknown-host": 421,
  "limit": 429,
  "unavailable": 503,
} as const;

const CODES: Readonly<Record<RefusalReason, keyof typeof STATUSES>> = {
  "denied": "forbidden",
  "bad-name": "bad-request",
  "not-found": "not-found",
  "invalid-structure": "conflict",
  "no-supported-track": "conflict",
  "limit": "limit",
  "failed": "unavailable",
};

/** Why an administrator's request is not carried out. */
export class AdminError extends Error {
  constructor(readonly code: keyof typeof STATUSES, message: string) {
    super(message);
  }

  /** Words the core's refusals too. Anything else is a fault of ours, and is thrown on. */
  static from(error: unknown): AdminError {
    if (error instanceof AdminError) return error;
    if (error instanceof Refusal) return new AdminError(CODES[error.reason], error.message);
    throw error;
  }

  get status(): number {
    return STATUSES[this.code];
  }
}

export function missing(message: string): never {
  throw new AdminError("not-found", message);
}
