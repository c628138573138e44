#pragma once

#include <net/if.h>
// After net/if.h, whose definitions the kernel's header then leaves alone.
#include <linux/if_tun.h>

#include <string>

#include "descriptor.h"
#include "settings.h"

namespace tapkit {

// Opens /dev/net/tun.
Descriptor OpenTun();

// Attaches an open /dev/net/tun to the device `name`, making it if need be.
int AttachTun(int fd, const std::string& name, int flags);

// The device's name now, in whichever namespace it is.
int GetTunName(int fd, std::string* name);

// Whether two descriptors are attached to one device. Without CAP_NET_ADMIN the namespaces cannot be compared, and
// the name and the hardware address decide.
bool IsSameTun(int fd, int other);

// Reads the settings of the descriptor's device, under whatever name and in whichever namespace it is now. Gives
// -EBADFD if the device is gone, and -ENODEV if it is where we may not look. `known_index` is the index at which it
// was last found, or 0.
int FindTun(int fd, int known_index, Link* link);

// Whether the device is in this namespace, and we have CAP_NET_ADMIN over it.
bool MayConfigureTun(int fd);

// The TUN_F_ offloads that are on. TUN can set them but not tell them, so this asks ethtool.
int GetTunOffloads(const std::string& name);

}  // namespace tapkit
