# The developer build of the addon: ASan, UBSan and compile_commands.json. Users build from binding.gyp.
cmake_minimum_required(VERSION 3.15)
project(tapkit CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(SANITIZERS -fsanitize=address,undefined -fno-sanitize-recover=all)

# cmake-js brings Node-API's headers but not libuv's, which are in Node's own include folder.
execute_process(
  COMMAND node -p "path.resolve(process.execPath, '../../include/node')"
  OUTPUT_VARIABLE NODE_INCLUDE
  OUTPUT_STRIP_TRAILING_WHITESPACE)

file(GLOB LINUX_SOURCES CONFIGURE_DEPENDS native/linux/*.cc)
file(GLOB_RECURSE SOURCES CONFIGURE_DEPENDS native/addon/*.cc)
add_library(tapkit MODULE ${SOURCES} ${LINUX_SOURCES})
set_target_properties(tapkit PROPERTIES PREFIX "" SUFFIX ".node")
target_include_directories(tapkit SYSTEM PRIVATE ${CMAKE_JS_INC} ${NODE_INCLUDE})
target_compile_definitions(tapkit PRIVATE NAPI_VERSION=8 NAPI_DISABLE_CPP_EXCEPTIONS
                                          NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS _GLIBCXX_ASSERTIONS)
target_compile_options(tapkit PRIVATE ${SANITIZERS} -O1 -g -fno-omit-frame-pointer -Wall -Wextra -Werror)
target_link_options(tapkit PRIVATE ${SANITIZERS} -Wl,-z,nodelete)

file(GLOB GUEST_SOURCES CONFIGURE_DEPENDS native/programs/guest/*.cc)
add_executable(tapkit-guest ${GUEST_SOURCES} ${LINUX_SOURCES} native/programs/program.cc)
target_compile_options(tapkit-guest PRIVATE ${SANITIZERS} -O1 -g -Wall -Wextra -Werror)
target_link_options(tapkit-guest PRIVATE ${SANITIZERS})
set_target_properties(tapkit-guest PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_LIBRARY_OUTPUT_DIRECTORY})
