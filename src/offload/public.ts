export { SegmentMerger } from './merge.js';
export { type PacketAddress, PacketHeaders, parseAddress } from './PacketHeaders.js';
export { finishChecksum, sumPacket } from './packet-sum.js';
export { type FrameSink, toWireFrames } from './segment.js';
