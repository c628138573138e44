export { mbuf_adj, mbuf_concatenate, mbuf_copym, mbuf_prepend } from './chain.js';
export { mbuf_copyback, mbuf_copydata, mbuf_dup, mbuf_frombytes, mbuf_pullup } from './copy.js';
export type { mbuf_t } from './layout.js';
export {
  mbuf_allocpacket,
  mbuf_data,
  mbuf_free,
  mbuf_freem,
  mbuf_freem_list,
  mbuf_leadingspace,
  mbuf_len,
  mbuf_maxlen,
  mbuf_mclhasreference,
  mbuf_memory,
  mbuf_next,
  mbuf_nextpkt,
  mbuf_offset,
  mbuf_pkthdr_len,
  mbuf_pkthdr_setlen,
  mbuf_setlen,
  mbuf_setnext,
  mbuf_setnextpkt,
  mbuf_trailingspace,
  mbuf_view,
} from './mbuf.js';
export { type MbufOffload, mbuf_get_offload, mbuf_set_offload } from './offload.js';
export { type MbufPoolLimits, type MbufPoolStats, mbufPool, type SharedMbufPool } from './pool.js';
