// Whom a pipe belongs to, and who is at its other end. pipe.h has the contracts.
#pragma once

#include <windows.h>

#include "../identity.h"

namespace sockpeek {

Identity PipeOwnerSid(HANDLE pipe);
Identity PipeClientSid(HANDLE pipe);

}  // namespace sockpeek
