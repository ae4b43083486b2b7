// A fence orders every access here, and not only those to its arguments.
#ifndef CPMOD_HLS_FENCE_H
#define CPMOD_HLS_FENCE_H
#pragma clang system_header

namespace hls {
template <class... Objects> __attribute__((always_inline)) inline void fence(Objects &&...) {
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
}
}  // namespace hls
#endif
