# The package runs on any Linux with this glibc or a later one. 2.17 lacks the virtual radio's locks.
c_stdlib: [sysroot]
c_stdlib_version: ["2.28"]
cxx_compiler_version: ["14"]
