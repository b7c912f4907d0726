/** The peer sent something with no sensible reading. The message is safe to log: it quotes no payload. */
export class ProtocolError extends Error {
  override readonly name: string = "ProtocolError";
}
