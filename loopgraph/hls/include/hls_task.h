// A task's function is compiled as if it were called once. Its loops are scheduled, and its repetition is not.
#ifndef CPMOD_HLS_TASK_H
#define CPMOD_HLS_TASK_H
#pragma clang system_header
#include <hls_stream.h>

#define hls_thread_local static

namespace hls {
struct task {
  task() = default;
  template <class Function, class... Arguments> task(Function &&function, Arguments &&...arguments) { function(arguments...); }
  template <class Function, class... Arguments> void operator()(Function &&function, Arguments &&...arguments) {
    function(arguments...);
  }
};
}  // namespace hls
#endif
