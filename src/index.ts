// The public API. Each folder's public.ts lists its exports by name. An export must stay backward compatible.

export * from './base/public.js';
export * from './clients/public.js';
export * from './drivers/public.js';
export * from './gateway/public.js';
export * from './iokit/public.js';
export * from './libkern/public.js';
export * from './mbuf/public.js';
export * from './network/public.js';
export * from './offload/public.js';
export * from './services/public.js';
export * from './sockets/public.js';
