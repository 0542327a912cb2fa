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

write_basic_package_version_file(omnislam-config-version.cmake COMPATIBILITY SameMinorVersion ARCH_INDEPENDENT)
install(FILES .cmake/omnislam-config.cmake ${PROJECT_BINARY_DIR}/omnislam-config-version.cmake
        DESTINATION ${package_folder})
