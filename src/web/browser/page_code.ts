/** Runs one of the page's functions. What it throws goes to the console, as from an event listener, and ends nothing. */
export function runPageCode(code: () => unknown): void {
  try {
    code();
  } catch (error) {
    reportError(error);
  }
}
