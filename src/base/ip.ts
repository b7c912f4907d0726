export function isLoopback(ip: string): boolean {
  return ip === "127.0.0.1" || ip === "::1";
}

/** The key for per-address limits: an IPv4 address itself, or an IPv6 address's /64, since one customer has it all. */
export function networkOf(ip: string): string {
  if (!ip.includes(":")) return ip;
  const [head, tail = []] = ip.split("::").map((half) => half.split(":").filter(Boolean));
  return [...head, ...Array(Math.max(0, 8 - head.length - tail.length)).fill("0"), ...tail].slice(0, 4).join(":");
}

/** Handlers compare addresses with `127.0.0.1`, so IPv4 peers must not appear in their IPv6 form. */
export function plainIp(ip: string): string {
  return ip.startsWith("::ffff:") && ip.includes(".") ? ip.slice("::ffff:".length) : ip;
}
