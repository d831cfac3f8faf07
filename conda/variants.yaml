# The package runs on any Linux with this glibc or a later one.
c_stdlib: [sysroot]
c_stdlib_version: ["2.17"]
cxx_compiler_version: ["14"]
