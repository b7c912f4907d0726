/** RTMP specification, 5.4 and 7.1. */
export const MessageType = {
  setChunkSize: 1,
  abort: 2,
  acknowledgement: 3,
  userControl: 4,
  windowSize: 5,
  peerBandwidth: 6,
  audio: 8,
  video: 9,
  dataAmf3: 15,
  sharedObjectAmf3: 16,
  commandAmf3: 17,
  data: 18,
  sharedObject: 19,
  command: 20,
  aggregate: 22,
} as const;

export interface Message {
  readonly type: number;
  /** 0 is the connection itself; others come from `createStream`. */
  readonly streamId: number;
  /** Received times are 32 bits wide. Times to send may be wider, and are written modulo 2^32. */
  readonly timeMs: number;
  readonly payload: Uint8Array;
}

/** The chunk size of both directions until a peer announces another. */
export const INITIAL_CHUNK_BYTES = 128;
/** In a chunk header's 24-bit time field, this says that a 32-bit field follows. */
export const EXTENDED_TIME = 0xffffff;
export const MAX_MESSAGE_BYTES = 0xffffff;
