#pragma once

#include <net/if.h>
// This header must come after net/if.h, so that it skips the definitions that both contain.
#include <linux/if_tun.h>

#include <string>

#include "descriptor.h"
#include "settings.h"

namespace tapkit {

// Opens /dev/net/tun.
Descriptor OpenTun();

// Attaches an open /dev/net/tun to the device `name`, and creates the device if it does not exist.
int AttachTun(int fd, const std::string& name, int flags);

// Reads the device's current name, in whichever namespace the device is.
int GetTunName(int fd, std::string* name);

// Whether two file descriptors are attached to the same device. Without CAP_NET_ADMIN their namespaces cannot be
// compared, so only the name and the hardware address decide.
bool IsSameTun(int fd, int other);

// Reads the settings of the file descriptor's device, even if it has been renamed or moved to another namespace.
// Returns -EBADFD if the device was deleted, and -ENODEV if we lack the privilege to read its namespace. `known_index`
// is the interface index that the device last had, or 0.
int FindTun(int fd, int known_index, Link* link);

// Whether the device is in this namespace, and we have CAP_NET_ADMIN over it.
bool MayConfigureTun(int fd);

// Returns the TUN_F_ offloads that are enabled. TUN has no ioctl that reads them, so this uses ethtool's.
int GetTunOffloads(const std::string& name);

}  // namespace tapkit
