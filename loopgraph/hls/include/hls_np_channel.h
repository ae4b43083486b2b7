// Channels from one FIFO to several, and back. The arbiter between them is no loop of the kernel.
#ifndef CPMOD_HLS_NP_CHANNEL_H
#define CPMOD_HLS_NP_CHANNEL_H
#pragma clang system_header
#include <hls_stream.h>

namespace hls {
namespace split {
template <class T, unsigned Ports, unsigned Depth = 2, unsigned PortDepth = 0> struct round_robin { stream<T> in, out[Ports]; };
template <class T, unsigned Ports, unsigned Depth = 2, unsigned PortDepth = 0> struct load_balance { stream<T> in, out[Ports]; };
}  // namespace split
namespace merge {
template <class T, unsigned Ports, unsigned Depth = 2, unsigned PortDepth = 0> struct round_robin { stream<T> in[Ports], out; };
template <class T, unsigned Ports, unsigned Depth = 2, unsigned PortDepth = 0> struct load_balance { stream<T> in[Ports], out; };
}  // namespace merge
}  // namespace hls
#endif
