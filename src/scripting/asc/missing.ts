/**
 * Features of FMS and its successors that we lack, each with advice. Both `check` and a running script report these.
 */

const FRAMEWORK = "Adobe's component framework, which cannot be run";
const LATER = "came after FMS 3.5, and is not supported";
const PEER_TO_PEER = "belongs to RTMFP, which is not supported";

export const FRAMEWORK_FILE = /^(components|framework|facade)\.as[ce]$|^components\//i;
export const FRAMEWORK_PROBLEM = `is ${FRAMEWORK}; remove the load, and write what its components did ` +
  "with Client methods and shared objects";

const each = (names: string, problem: string) => names.split(" ").map((name) => [name, `${name} ${problem}`] as const);

export const MISSING_GLOBALS: ReadonlyMap<string, string> = new Map([
  ...each("gFrameworkFC FCComponent", `is part of ${FRAMEWORK}; keep such state on the Client object`),
  ...each("ByteArray SHA256 ProxyStream", `${LATER}; a TypeScript handler can do this`),
  ...each("GroupSpecifier GroupControl NetGroup MulticastStreamIngest", PEER_TO_PEER),
  ...each("NetServices RecordSet", 'needs load("netservices.asc")'),
  ...each("WebService", 'needs load("webservices.asc")'),
  ...each("getGlobal protectObject", "exists only while secure.asc runs"),
]);

export const MISSING_METHODS: ReadonlyMap<string, string> = new Map(
  each("introducePeer sendPeerRedirect denyPeerLookup playFromGroup setIPMulticastPublishAddress", PEER_TO_PEER),
);

export const MISSING_EVENTS: ReadonlyMap<string, string> = new Map([
  ...each(
    "onConnectAccept onConnectReject",
    `is never called, being part of ${FRAMEWORK}; call it after acceptConnection or rejectConnection`,
  ),
  ...each("onPeerLookup", `is never called: it ${PEER_TO_PEER}`),
]);

export const RECORD_LIMITS_PROBLEM = "the limits given to Stream.record are not applied; " +
  "set MaxDuration and MaxSize under StreamManager/Recording in Application.xml";

export function missingFilter(property: string): string {
  return `Stream.${property} ${LATER}: the stream keeps both tracks`;
}

/** Why a stream of that name cannot be recorded, if it cannot. */
export function unrecordable(streamName: string): string | undefined {
  const [prefix] = /^(f4f|raw):/i.exec(streamName) ?? [];
  return prefix && `recording to ${prefix} ${LATER}; leave the prefix out, since every stream is served as HLS`;
}
