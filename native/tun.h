#pragma once

#include <net/if.h>
// After net/if.h, whose definitions the kernel's header then leaves alone.
#include <linux/if_tun.h>

#include <string>

namespace tapkit {

// Attaches an open /dev/net/tun to the device `name`, making it if need be.
int AttachTun(int fd, const std::string& name, int flags);

// The device's name now, in whichever namespace it is.
int GetTunName(int fd, std::string* name);

// Whether two descriptors are attached to one device. Without CAP_NET_ADMIN the namespaces cannot be compared, and
// the name and the hardware address decide.
bool IsSameTun(int fd, int other);

// Gives the device's namespace an id in this one, so that rtnetlink can reach it without a descriptor that would keep
// it alive. The id is -1 if the device is here.
int GetTunNamespace(int fd, int* id);

// The TUN_F_ offloads that are on. TUN can set them but not tell them, so this asks ethtool.
int GetTunOffloads(const std::string& name);

}  // namespace tapkit
