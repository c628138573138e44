#pragma once

#include "../program.h"

namespace tapkit {

// Each prints its result as JSON. Times are in milliseconds.

// Serves discard and chargen over TCP, until it is killed.
void Serve();

// One TCP stream to a discard service, or from a chargen service.
void Stream(const char* address, bool sending, uint32_t time);

// Sends 64-byte frames from the first host's card to the second's, as fast as one core can.
void Blast(const char* device, uint32_t time);

// Times ICMP echoes, one at a time. ping(8) rounds each to a microsecond, which is a large part of one.
void RoundTrips(const char* address, uint32_t time, uint32_t pause_microseconds);

}  // namespace tapkit
