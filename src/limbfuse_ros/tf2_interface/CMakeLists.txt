cmake_minimum_required(VERSION 3.18)
project(tf2_msgs C CXX)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)

# The wheels' targets name header folders of the machine that built them.
foreach(package builtin_interfaces service_msgs std_msgs geometry_msgs)
  if(TARGET ${package}::${package}__rosidl_generator_py)
    set_property(TARGET ${package}::${package}__rosidl_generator_py PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")
  endif()
endforeach()

rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
