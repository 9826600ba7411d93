// JavaScript's strings and Win32's are both UTF-16, but C++ keeps the two types apart.
#pragma once

#include <string>
#include <string_view>

namespace sockpeek {

inline std::wstring ToWide(const std::u16string& text) { return {text.begin(), text.end()}; }
inline std::u16string FromWide(std::wstring_view text) { return {text.begin(), text.end()}; }

}  // namespace sockpeek
