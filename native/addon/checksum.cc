#include "checksum.h"

#include <arpa/inet.h>

#include <cstring>

#include "../linux/descriptor.h"
#include "arguments.h"

namespace tapkit {

// The longest range in bytes. Up to this length, the 16-bit words that one vector lane adds up fit in its 32 bits.
constexpr size_t kLongestRange = 128 * 1024;

// The compiler maps these types onto vector registers: FourLanes onto SSE2 or NEON, and EightLanes onto AVX2.
using FourLanes = uint32_t __attribute__((vector_size(16)));
using EightLanes = uint32_t __attribute__((vector_size(32)));

// Returns the 16-bit one's complement sum of the bytes. That sum does not depend on byte order (RFC 1071, section 2),
// so words are added in the processor's order and only the result is swapped.
template <typename Lanes>
[[gnu::always_inline]] static inline uint16_t Sum(const uint8_t* bytes, size_t length) {
  // `words` adds up 32-bit words, and may overflow. `high` adds up their high halves, which is enough to recover the
  // sum of their low halves afterwards.
  Lanes words = {}, high = {};
  for (; length >= sizeof(Lanes); bytes += sizeof(Lanes), length -= sizeof(Lanes)) {
    Lanes next;
    memcpy(&next, bytes, sizeof next);
    words += next;
    high += next >> 16;
  }
  const Lanes halves = words - (high << 16) + high;
  uint64_t sum = 0;
  for (size_t lane = 0; lane < sizeof(Lanes) / sizeof(uint32_t); lane++) sum += halves[lane];
  for (; length >= 2; bytes += 2, length -= 2) {
    uint16_t next;
    memcpy(&next, bytes, sizeof next);
    sum += next;
  }
  if (length == 1) sum += htons(*bytes << 8);
  while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
  return ntohs(sum);
}

static uint16_t SumPortably(const uint8_t* bytes, size_t length) { return Sum<FourLanes>(bytes, length); }

#if defined(__x86_64__)
[[gnu::target("avx2")]] static uint16_t SumWithAvx2(const uint8_t* bytes, size_t length) {
  return Sum<EightLanes>(bytes, length);
}
#endif

template <uint16_t (*kSum)(const uint8_t*, size_t)>
static Napi::Value SumRanges(const Napi::CallbackInfo& info) {
  Arguments arguments(info);
  const Span<uint8_t> memory = arguments.Bytes();
  const Span<int32_t> table = arguments.Words();
  const uint32_t count = arguments.Integer();
  if (!arguments) return {};
  if (count > table.size / 2) return Result(info, -EFAULT);
  for (int32_t* range = table.data; range != table.data + size_t{count} * 2; range += 2) {
    const size_t offset = ReadOnce(range[0]);
    const size_t length = ReadOnce(range[1]);
    if (offset > memory.size || length > memory.size - offset || length > kLongestRange) return Result(info, -EFAULT);
    range[0] = kSum(memory.data + offset, length);
  }
  return Result(info, 0);
}

void ExportChecksum(Napi::Env env, Napi::Object exports) {
  Napi::Function fastest = Napi::Function::New<SumRanges<SumPortably>>(env);
  exports["sumRangesPortably"] = fastest;
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2")) fastest = Napi::Function::New<SumRanges<SumWithAvx2>>(env);
#endif
  exports["sumRanges"] = fastest;
}

}  // namespace tapkit
