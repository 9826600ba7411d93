# Added to the project through CMAKE_PROJECT_INCLUDE. The addon and faults.node get the same flags, so that what is
# caught in one would be caught in the other.
add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer -g -O1)
add_compile_definitions(_GLIBCXX_ASSERTIONS)
# A Worker unloads its addons, and a leak's stack must still name the one it came from.
add_link_options(-fsanitize=address,undefined LINKER:-z,nodelete)

add_library(faults MODULE ${CMAKE_CURRENT_LIST_DIR}/faults.cc)
set_target_properties(faults PROPERTIES PREFIX "" SUFFIX ".node" LIBRARY_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR})
target_include_directories(faults SYSTEM PRIVATE ${CMAKE_JS_INC})
