// The vendor has ap_utils.h under both names.
#include <ap_utils.h>
