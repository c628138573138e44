export { type Bridge, type BridgeCounters, type BridgeOptions, createBridge } from './bridge/Bridge.js';
export { type Capture, type CaptureCounters, type CaptureOptions, createCapture } from './capture/Capture.js';
export {
  createFrameStream,
  type FrameStream,
  type FrameStreamCounters,
  type FrameStreamOptions,
} from './frames/FrameStream.js';
export type { ImpairmentCounters, ImpairmentOptions } from './impairment/options.js';
