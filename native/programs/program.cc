#include "program.h"

#include <arpa/inet.h>
#include <fcntl.h>

#include <cstdio>

#include "../linux/netlink.h"

namespace tapkit {

int WriteFile(const char* path, const std::string& text) {
  const Descriptor file(open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0644));
  if (file.error()) return file.error();
  return write(file.get(), text.data(), text.size()) < 0 ? -errno : 0;
}

int Must(int result, const char* step) {
  if (result >= 0) return result;
  fprintf(stderr, "%d %s\n", result, step);
  _exit(1);
}

std::string BytesOf(const char* text) {
  char bytes[16];
  if (inet_pton(AF_INET, text, bytes) == 1) return {bytes, 4};
  Must(inet_pton(AF_INET6, text, bytes) == 1 ? 0 : -EINVAL, "read an address");
  return {bytes, 16};
}

int AddRoute(int index, const std::string& host, const std::string& router, const std::string& congestion_control) {
  rtmsg route{};
  route.rtm_family = host.size() == 4 || router.size() == 4 ? AF_INET : AF_INET6;
  route.rtm_dst_len = 8 * host.size();
  route.rtm_table = RT_TABLE_MAIN;
  route.rtm_protocol = RTPROT_STATIC;
  route.rtm_scope = router.empty() ? RT_SCOPE_LINK : RT_SCOPE_UNIVERSE;
  route.rtm_type = RTN_UNICAST;
  Request request(RTM_NEWROUTE, NLM_F_CREATE, route);
  if (!host.empty()) request.Add(RTA_DST, host);
  if (!router.empty()) request.Add(RTA_GATEWAY, router);
  if (!congestion_control.empty()) request.Add(RTA_METRICS, Nested(RTAX_CC_ALGO, congestion_control + '\0'));
  return request.Add(RTA_OIF, index).Send();
}

}  // namespace tapkit

// glibc 2.34 introduced a new version of __libc_start_main. The old version works just as well for a program without
// global constructors, and linking to it lets a prebuilt program run wherever the addon does.
#if defined(__GLIBC__) && defined(__x86_64__) && !defined(__SANITIZE_ADDRESS__)
extern "C" int OldStartMain(void*, long, void*, void*, void*, void*, void*);
__asm__(".symver OldStartMain,__libc_start_main@GLIBC_2.2.5");
extern "C" [[gnu::visibility("hidden")]] int __libc_start_main(void* entry, long count, void* arguments, void* init,
                                                               void* fini, void* loader_fini, void* stack_end) {
  return OldStartMain(entry, count, arguments, init, fini, loader_fini, stack_end);
}
#endif
