// The platform seam for Windows accounts. pipe.h has the calls that ask a pipe about its owner and its client.
#pragma once

#include <cstdint>
#include <string>

namespace sockpeek {

// A SID such as "S-1-5-18", or an account's name. It is empty after an error, which is one of libuv's negative codes.
struct Identity {
  std::u16string text;
  int error = 0;
};

// Mirrored in lib/addon/pipes.ts.
enum TokenPart : uint32_t {
  kTokenUser = 0,
  kTokenOwner = 1,  // Owns what the process creates: the user, or the Administrators group if it is elevated.
  kTokenIntegrity = 2,
};

// A SID from this process's token.
Identity OwnSid(uint32_t part);

// "DOMAIN\name". It can wait for a domain controller, so it is not for the event loop's thread.
Identity AccountName(const std::u16string& sid);

}  // namespace sockpeek
