/** The command line is wrong, so the usage is worth showing. */
export class UsageError extends Error {}
