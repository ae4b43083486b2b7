// Printing is no part of the hardware.
#ifndef CPMOD_HLS_PRINT_H
#define CPMOD_HLS_PRINT_H
#pragma clang system_header

namespace hls {
template <class... Values> void print(const char *, Values...) {}
}  // namespace hls
#endif
