/* Distinct C functions, each of which passes its own number on. C can't make one at run time. */
#define KS_THUNKS 1024

typedef int (*ks_thunk)(const double *x, double *y, double *jacobian);
static int (*ks_thunk_target)(int number, const double *x, double *y, double *jacobian);

#define KS_TIMES4(F, n) F(n##0) F(n##1) F(n##2) F(n##3)
#define KS_TIMES8(F, n) KS_TIMES4(F, n) F(n##4) F(n##5) F(n##6) F(n##7)
#define KS_TIMES32(F, n) KS_TIMES8(F, n##0) KS_TIMES8(F, n##1) KS_TIMES8(F, n##2) KS_TIMES8(F, n##3)
#define KS_TIMES64(F, n)                                                                           \
    KS_TIMES32(F, n) KS_TIMES8(F, n##4) KS_TIMES8(F, n##5) KS_TIMES8(F, n##6) KS_TIMES8(F, n##7)
#define KS_TIMES512(F, n)                                                                          \
    KS_TIMES64(F, n##0) KS_TIMES64(F, n##1) KS_TIMES64(F, n##2) KS_TIMES64(F, n##3)                \
    KS_TIMES64(F, n##4) KS_TIMES64(F, n##5) KS_TIMES64(F, n##6) KS_TIMES64(F, n##7)
/* The leading zero makes the digits an octal number. */
#define KS_ALL_THUNKS(F) KS_TIMES512(F, 00) KS_TIMES512(F, 01)

#define KS_DEFINE_THUNK(n)                                                                         \
    static int ks_thunk##n(const double *x, double *y, double *jacobian)                           \
    {                                                                                              \
        return ks_thunk_target(n, x, y, jacobian);                                                 \
    }
#define KS_NAME_THUNK(n) ks_thunk##n,

KS_ALL_THUNKS(KS_DEFINE_THUNK)
static const ks_thunk ks_thunks[KS_THUNKS] = {KS_ALL_THUNKS(KS_NAME_THUNK)};
