// The vendor has it under both names.
#include <ap_utils.h>
