/** Keeps secrets out of logs. */

const MASK = "***";
/** A shorter secret would also match inside ordinary words, and masking it there would reveal it. */
const MIN_SECRET_CHARS = 8;
const MAX_SECRETS = 1000;
/** A script may print a query with no `?` before it, as `publishQueryString` has none. */
const SECRET_PARAMETER =
  /((?:^|[?&\s])[\w.-]{0,40}?(?:key|token|secret|pass|pwd|sig|auth|response|credential)[\w.-]{0,40}=)[^&\s"']+/gi;
const PASSWORD_IN_URL = /(:\/\/[^\s/:@]{0,200}:)[^\s/]{1,200}@/g;

const known = new Set<string>();

/** Masks this text in every later log line of this process. */
export function keepOutOfLogs(secret: string): void {
  if (secret.length < MIN_SECRET_CHARS) return;
  known.add(secret);
  if (known.size > MAX_SECRETS) known.delete(known.values().next().value!);
}

/**
 * Masks secrets in free text, such as a script's output: registered secrets, passwords in URLs, and query parameters
 * whose names suggest a secret.
 */
export function masked(text: string): string {
  // Every field of every access line comes here, and few have either of these characters.
  let result = text.includes("=") ? text.replace(SECRET_PARAMETER, `$1${MASK}`) : text;
  if (result.includes("@")) result = result.replace(PASSWORD_IN_URL, `$1${MASK}@`);
  for (const secret of known) if (result.length >= secret.length) result = result.replaceAll(secret, MASK);
  return result;
}

/** Masks every value in a client's query, because a handler may expect its secret under any name, or with no name. */
export function maskedQuery(query: string): string {
  return query.split("&").filter(Boolean).map((pair) => (/^[\w.-]{1,40}=(?=[^=])/.exec(pair)?.[0] ?? "") + MASK).join(
    "&",
  );
}

export function maskedUrl(url: string): string {
  return url.replace(/\?(.*)/s, (_, query: string) => `?${maskedQuery(query)}`);
}
