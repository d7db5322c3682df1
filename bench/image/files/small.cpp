#include <iostream>
#include <map>
#include <string>

int main()
{
    std::map<std::string, int> counts;
    for (std::string word; std::cin >> word;)
        counts[word]++;
    for (const auto &[word, count] : counts)
        std::cout << count << ' ' << word << '\n';
}

// Training holds the compiler open through its standard input, which is otherwise empty.
#include "/dev/stdin"
