/* glibc 2.26 dropped this header. A server that was built against an older one, as conda-forge's are,
 * still asks for it. The compiler looks here last. */
#include <locale.h>
