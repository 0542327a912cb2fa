# The headers and the CMake package. Each optional target has its own export file, so that a consumer needs
# only the dependencies of the targets it uses.
include(CMakePackageConfigHelpers)

set(package_folder ${CMAKE_INSTALL_DATADIR}/cmake/omnislam)

install(DIRECTORY include/omnislam TYPE INCLUDE)
foreach(target omnislam omnislam_io omnislam_vision)
  if(TARGET ${target})
    install(TARGETS ${target} EXPORT ${target})
    install(EXPORT ${target} FILE ${target}-targets.cmake NAMESPACE omnislam:: DESTINATION ${package_folder})
  endif()
endforeach()

write_basic_package_version_file(omnislam-config-version.cmake COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)
install(FILES .cmake/omnislam-config.cmake .cmake/dependencies.cmake ${PROJECT_BINARY_DIR}/omnislam-config-version.cmake
        DESTINATION ${package_folder})

install(FILES README.md TYPE DOC)
install(DIRECTORY docs examples TYPE DOC PATTERN run.sh EXCLUDE)

if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR TGZ)
  set(CPACK_PACKAGE_FILE_NAME omnislam-${PROJECT_VERSION})
  # Headers need no build, and Makefiles would otherwise compile every test first.
  set(CMAKE_SKIP_INSTALL_ALL_DEPENDENCY ON)
  set(CPACK_SOURCE_GENERATOR TGZ)
  set(CPACK_SOURCE_IGNORE_FILES "/\\.git/" "^${PROJECT_SOURCE_DIR}/build[^/]*/")
  set(CPACK_VERBATIM_VARIABLES ON)
  include(CPack)
endif()
