#include <omnislam/io/read_robot.hpp>

int main() {
  std::ofstream("robot.yaml") << "wheel_base: 0.5\n";
  return omnislam::read_robot("robot.yaml").wheel_base == 0.5 ? 0 : 1;
}
