// No access passes a wait.
#ifndef CPMOD_AP_UTILS_H
#define CPMOD_AP_UTILS_H
#pragma clang system_header

__attribute__((always_inline)) static inline void ap_wait(void) { __atomic_signal_fence(__ATOMIC_SEQ_CST); }
#endif
