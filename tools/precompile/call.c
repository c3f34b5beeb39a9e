/* Checks a kernel's arguments, flattens them into slots and calls it without the interpreter's
   lock. It includes no Python header and links to no Python, so one library serves every version:
   shared_codec/kernels/library.py hands it the few functions of the stable ABI that it uses. */
#include <stddef.h>
#include <stdint.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

/* MAX_SLOTS, MAX_BUFFERS and LEVEL_NAMES are defined by targets.py. */
enum Kind { NONE, BOOL, INT, FLOAT, RECORD, ARRAY, TUPLE };
/* The fields of a node, which describes one value. CONTENT is a dtype, or a tuple's nodes. */
enum Field { KIND, COMPLAINT, CONTENT, AXES, BUFFER_FLAGS, ALIGNMENT };
/* The fields of a plan, which describes one kernel. */
enum Plan { ENTRY, ARGUMENTS, RESULT, FAILURE };
enum { PY_EQUAL = 2, PY_POSITIONAL_ARGUMENTS = 1 };

typedef void *Object;

typedef union {
    int64_t integer;
    double real;
    void *address;
} Slot;

/* Py_buffer */
typedef struct {
    void *data;
    Object owner;
    ptrdiff_t length, itemsize;
    int readonly, axes;
    char *format;
    ptrdiff_t *shape, *strides, *suboffsets;
    void *internal;
} Buffer;

typedef struct {
    int slots_used, buffers_used;
    Slot slots[MAX_SLOTS];
    Buffer buffers[MAX_BUFFERS];
} Call;

static struct Python {
    Object (*new_function)(void *, Object, Object);
    Object (*get_attribute)(Object, Object);
    int (*compare)(Object, Object, int);
    void (*drop)(Object);
    int (*get_buffer)(Object, Buffer *, int);
    void (*release_buffer)(Buffer *);
    void (*set_error)(Object, Object);
    Object (*error)(void);
    Object (*new_tuple)(ptrdiff_t);
    ptrdiff_t (*size)(Object);
    Object (*item)(Object, ptrdiff_t);
    int (*set_item)(Object, ptrdiff_t, Object);
    Object (*build)(const char *, ...);
    Object (*from_bool)(long);
    long long (*as_integer)(Object);
    double (*as_real)(Object);
    void *(*release_lock)(void);
    void (*acquire_lock)(void *);
    Object dtype_name, misfit_error, runtime_error;
} py;

static long long number(Object tuple, int field) { return py.as_integer(py.item(tuple, field)); }

static int has_dtype(Object value, Object wanted) {
    Object dtype = py.get_attribute(value, py.dtype_name);
    if (!dtype) return 0;
    int is_equal = py.compare(dtype, wanted, PY_EQUAL) == 1;
    py.drop(dtype);
    return is_equal;
}

/* An array takes a slot for its address and one for each axis; a record has no axes. */
static int take_buffer(Call *call, Object node, Object value) {
    Buffer *buffer = &call->buffers[call->buffers_used];
    if (!has_dtype(value, py.item(node, CONTENT))) return 0;
    if (py.get_buffer(value, buffer, number(node, BUFFER_FLAGS))) return 0;
    call->buffers_used++;
    if (buffer->axes != number(node, AXES)) return 0;
    if (buffer->length && (uintptr_t)buffer->data % number(node, ALIGNMENT)) return 0;
    call->slots[call->slots_used++].address = buffer->data;
    for (int axis = 0; axis < buffer->axes; axis++)
        call->slots[call->slots_used++].integer = buffer->shape[axis];
    return 1;
}

static int take_scalar(Call *call, enum Kind kind, Object value) {
    Slot *slot = &call->slots[call->slots_used++];
    if (kind == INT) slot->integer = py.as_integer(value);
    else if (kind == FLOAT) slot->real = py.as_real(value);
    else slot->integer = py.as_real(value) != 0; /* numpy's bool is no integer, but it is a float. */
    return !py.error();
}

/* Return the node that `value` does not fit, or NULL. */
static Object take(Call *call, Object node, Object value) {
    enum Kind kind = number(node, KIND);
    if (kind == RECORD || kind == ARRAY) return take_buffer(call, node, value) ? NULL : node;
    if (kind != TUPLE) return take_scalar(call, kind, value) ? NULL : node;
    Object members = py.item(node, CONTENT), misfit = NULL;
    ptrdiff_t count = py.size(members);
    if (py.size(value) != count) return node;
    for (ptrdiff_t place = 0; place < count && !misfit; place++)
        misfit = take(call, py.item(members, place), py.item(value, place));
    return misfit;
}

/* Return the object that the next slots hold. */
static Object give(Object node, Slot **slot) {
    switch (number(node, KIND)) {
    case NONE: return py.build("");
    case BOOL: return py.from_bool((*slot)++->integer);
    case INT: return py.build("L", (long long)(*slot)++->integer);
    case FLOAT: return py.build("d", (*slot)++->real);
    }
    Object members = py.item(node, CONTENT), tuple = py.new_tuple(py.size(members));
    for (ptrdiff_t place = 0; tuple && place < py.size(members); place++) {
        Object member = give(py.item(members, place), slot);
        if (!member) {
            py.drop(tuple);
            return NULL;
        }
        py.set_item(tuple, place, member);
    }
    return tuple;
}

static Object run(Object plan, Object arguments) {
    Call call;
    call.slots_used = call.buffers_used = 0;
    Object misfit = take(&call, py.item(plan, ARGUMENTS), arguments);
    int has_failed = 0;
    if (!misfit) {
        int (*entry)(Slot *) = (int (*)(Slot *))(intptr_t)number(plan, ENTRY);
        void *thread = py.release_lock();
        has_failed = entry(call.slots);
        py.acquire_lock(thread);
    }
    while (call.buffers_used) py.release_buffer(&call.buffers[--call.buffers_used]);
    Slot *results = call.slots;
    if (misfit) py.set_error(py.misfit_error, py.item(misfit, COMPLAINT));
    else if (has_failed) py.set_error(py.runtime_error, py.item(plan, FAILURE));
    else return give(py.item(plan, RESULT), &results);
    return NULL;
}

EXPORT void adit_start(const struct Python *python) { py = *python; }

/* Return a Python function that runs a plan. */
EXPORT Object adit_bind(Object plan) {
    static struct { const char *name; void *function; int flags; const char *doc; } definition = {
        "kernel", (void *)run, PY_POSITIONAL_ARGUMENTS, NULL};
    return py.new_function(&definition, plan, NULL);
}

EXPORT const char *adit_level_name(int level) {
    static const char *const names[] = {LEVEL_NAMES};
    return names[level];
}

#ifdef __x86_64__
typedef struct { uint32_t eax, ebx, ecx, edx; } Registers;

static Registers cpuid(uint32_t leaf) {
    Registers found;
    __asm__("cpuid" : "=a"(found.eax), "=b"(found.ebx), "=c"(found.ecx), "=d"(found.edx)
            : "a"(leaf), "c"(0));
    return found;
}

static int has_all(uint32_t flags, uint32_t wanted) { return (flags & wanted) == wanted; }

/* Return 1 if the processor and the system run x86-64-v3, or else 0. */
EXPORT int adit_level(void) {
    /* SSE3 SSSE3 FMA CX16 SSE4.1 SSE4.2 MOVBE POPCNT XSAVE OSXSAVE AVX F16C */
    if (cpuid(0).eax < 7 || !has_all(cpuid(1).ecx, 0x3cd83201)) return 0;
    if (!has_all(cpuid(7).ebx, 0x128)) return 0;         /* BMI1 AVX2 BMI2 */
    if (!has_all(cpuid(0x80000001).ecx, 0x21)) return 0; /* LAHF LZCNT */
    uint32_t saved_registers, unused;
    __asm__ volatile("xgetbv" : "=a"(saved_registers), "=d"(unused) : "c"(0));
    return has_all(saved_registers, 6); /* XMM YMM */
}
#else
EXPORT int adit_level(void) { return 0; }
#endif
