/**
 * Runs one of the page's functions. An error is reported to the console, as for an event listener, and goes no further.
 */
export function runPageCode(code: () => unknown): void {
  try {
    code();
  } catch (error) {
    reportError(error);
  }
}
