// The internals that tests need from the bundle. The package does not export this file.

export { findInstance } from './control/client.js';
export { startControlServer } from './control/server.js';
export { DEVICE } from './drivers/tap/internals.js';
export { addon } from './linux/addon.js';
export { FrameTable } from './linux/FrameTable.js';
export { SocketTable } from './linux/SocketTable.js';
